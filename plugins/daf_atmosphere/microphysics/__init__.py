"""Single-moment bulk microphysics: the processes, and the schemes that combine them."""
