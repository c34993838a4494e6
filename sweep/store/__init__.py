"""The zarr store: its layout, who may write to it, and how it is read."""
