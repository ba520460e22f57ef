"""The only code that calls slycot or the compiled module. Here INFO becomes an exception."""
