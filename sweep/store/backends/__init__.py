"""Where a store is kept: in a folder, behind a URL or in a zip file."""
