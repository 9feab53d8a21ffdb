"""Trained networks as stored artifacts: safetensors with versioned metadata, and never a pickle."""
