"""Works out from geometry alone which satellites point their terminals at each other.

Permanent links (permanent.py) join satellites that move together, and last for hours. Temporary links
(temporary.py) use the terminals left over to join whatever those leave apart, for minutes at a time.
"""
