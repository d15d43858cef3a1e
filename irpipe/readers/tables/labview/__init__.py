"""LabVIEW's measurement files."""
