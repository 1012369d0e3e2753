"""The campaign file, the run store and the workflow's stages: files in, files out."""
