"""The right that each route and page needs, by its name. One that is not listed is open to no role at all."""

from app.dispatch.installation.access import Caller, Right

_NAMES = {
    Right.READ: """
        list_programs get_program list_sites get_site list_rounds get_round list_scores get_settlement list_history
        list_activations list_bookings get_posterior list_prices list_events get_event get_schedule
        get_baseline list_accuracies list_calls list_statements get_statement
        home sign_out program_page rounds_page round_page sites_page site_page prices_page events_page event_page
        schedule_page meter_page call_page settlement_page statements_page statement_page history_page
    """,
    Right.FEED: """
        post_context post_contexts post_report post_reports correct_report post_prices post_readings
        price_form upload_prices reading_form upload_readings
    """,
    Right.DISPATCH: """
        open_round cancel_round book_event cancel_event set_schedule end_schedule
        round_form event_form end_event
    """,
    Right.ADMINISTER: """
        create_program change_program enrol_sites change_site replace_token upload_prior correct_round close_period
        accept decline accept_booking decline_booking create_token list_tokens revoke_token list_token_history
        program_form settings_form change_settings site_form enrol_site terms_form change_terms correct_price
        tokens_page
    """,
}
NEEDS = {name: right for right, names in _NAMES.items() for name in names.split()}
_BEYOND_ANY_PROGRAM = {"create_program", "program_form"}


def permits(caller: Caller, name: str, program: str | None) -> bool:
    if name not in NEEDS or (name in _BEYOND_ANY_PROGRAM and caller.program is not None):
        return False
    return caller.may(NEEDS[name], program)


def why_not(caller: Caller) -> str:
    if not caller.is_operator:
        return "a site's token opens only its own contexts, activations, reports and model"
    return f"the role {caller.role}{f', limited to {caller.program},' if caller.program else ''} does not allow this"
