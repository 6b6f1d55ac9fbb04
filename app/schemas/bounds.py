"""The largest of everything that the service takes. docs/api.md lists them for clients."""

BODY_BYTES = 8 * 1024 * 1024
JSON_DEPTH = 16
JSON_VALUES = 500_000
BATCH = 20_000
PAGE = 1000
WAIT_SECONDS = 300
SITES = 200_000
STATES = 1000
OPERATION_TYPES = 32
SITES_TIMES_STATES = 2_000_000
SITES_TIMES_STATES_SQUARED = 200_000_000
ROUND_NUMBER = 2**31 - 1
QUANTITY = 1e12
"""Of any kW, kWh, core-hours or dollars."""
PRICE_PER_MWH = 1e9
MINUTES = 366 * 24 * 60
