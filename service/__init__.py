"""The gRPC server and its client, the job store and authentication."""
