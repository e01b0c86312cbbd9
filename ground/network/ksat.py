"""The default stations: the 26 KSAT sites that the paper's group simulates.

The coordinates are from leyvamay/InterPlaneInterSatelliteConnectivity (MIT).
"""

# Latitude and longitude in degrees.
KSAT_SITES = {
    "Awarua": (-46.5, 168.36),
    "Azores": (37.8, -25.47),
    "Bangalore": (12.97, 77.59),
    "Cordoba": (-32.09, -63.79),
    "Dubai": (25.07, 55.18),
    "Fairbanks": (64.83, -147.711),
    "Hartebeesthoek": (-25.63, 28.08),
    "Hawaii": (19.58, -155.42),
    "Inuvik": (68.36, -133.72),
    "Jeju": (33.38, 126.53),
    "Los Angeles": (34.05, -118.24),
    "Maspalomas": (27.76, -15.58),
    "Mauritius": (-20.27, 57.57),
    "Mingenew": (-29.11, 115.44),
    "Nemea": (37.82, 22.66),
    "Nuuk": (64.17, -51.73),
    "Panama": (8.55, -81.13),
    "Puertollano": (38.68, -4.11),
    "Punta Arenas": (-53.16, -70.9),
    "Singapore": (1.34, 103.83),
    "Svalbard": (78.33, 15.99),
    "Tokyo": (35.68, 139.75),
    "Tolhuin": (-54.51, -67.19),
    "Troll": (-72.01, 2.53),
    "Tromsø": (69.64, 18.95),
    "Vardø": (70.33, 30.96),
}
