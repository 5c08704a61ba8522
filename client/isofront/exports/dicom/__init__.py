"""A plan as DICOM RT objects: its dose, its shots, and its structures."""
