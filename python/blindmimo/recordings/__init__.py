"""Reading and writing files: recordings in every supported form, and channel matrices."""
