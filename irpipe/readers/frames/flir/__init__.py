"""FLIR's own SEQ, CSQ, FFF and radiometric JPEG files."""
