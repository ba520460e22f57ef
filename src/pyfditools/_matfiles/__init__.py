"""The bytes and the raw variables of MAT-files, for the readers of models and of logs."""
