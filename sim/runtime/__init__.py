"""The runtime: a session, where its nodes live, real time, the recorder and telemetry."""
