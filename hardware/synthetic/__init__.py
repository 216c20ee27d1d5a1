"""A radio without hardware: real IQ from a seeded scene, and the truth to score it against."""
