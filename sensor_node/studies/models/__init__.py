"""The scenes and the sensing schemes that several studies use."""
