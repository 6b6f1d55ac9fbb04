def read_text(p): return p.read_text()
