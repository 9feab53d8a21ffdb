"""The extraction methods. No Ray, gRPC or files."""
