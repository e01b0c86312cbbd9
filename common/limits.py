"""The bounds on input. docs/scenarios.md lists them for users."""

MAX_SATELLITES = 20_000
MAX_RELAYS = 100
MAX_STATIONS = 1_000
MAX_TASKS = 100_000
MAX_CONTACTS = 200_000  # one way each; the planner's configuration holds them all
MAX_EXPORTED_SATELLITE_HOURS = 10_000  # in orbit, in one contact plan that we write
MAX_FLATSAT_NODES = 256  # each is a process, of about 30 MB
MAX_NAME_CHARS = 100
MAX_ROUTE_HOPS = 1_000
MAX_PIECES = 256  # of one part in one schedule; the rest is scheduled once they have gone
# A part up to this size is cheaper to send again than to ask about, unless its link is slow.
SMALL_BITS = 2.0**24
# A route is held for a source that processes no longer than this. After a longer job it asks again.
ROUTE_HOLD_S = 55.0
# A clock that is further out than this is corrected.
CLOCK_TOLERANCE_S = 0.25
MAX_DURATION_S = 366 * 86_400.0

MAX_FILE_BYTES = 256 * 2**20  # a Sentinel-2 band of 10,980 pixels a side is 230 MiB uncompressed
CHUNK_BYTES = 32 * 2**10
CHUNK_BITS = 8.0 * CHUNK_BYTES
MAX_PRODUCT_BYTES = 2 * MAX_FILE_BYTES  # a product may be larger than its file
MAX_CHUNKS = MAX_PRODUCT_BYTES // CHUNK_BYTES
MAX_FRAME_BYTES = 2**20
MAX_MESSAGE_BYTES = 16 * 2**20  # the planner's configuration holds every satellite's elements
