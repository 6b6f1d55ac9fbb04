from flexcall_site.cli import main

main()
