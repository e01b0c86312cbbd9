"""Which satellites point their terminals at each other, worked out from geometry alone.

Lasting links (lasting.py) join satellites that move together, and hold for hours. Passing links
(passing.py) use the terminals left over to join whatever those leave apart, for minutes at a time.
"""
