"""Tables with headings, from text, spreadsheets and LabVIEW files."""
