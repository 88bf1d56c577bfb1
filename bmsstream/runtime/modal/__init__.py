"""The modal coordinate: a rolling delay buffer, and its projection on the left eigenvectors of the SOC mode."""
