"""Making a calibration: guiding a person, recording, fitting, and judging the result."""
