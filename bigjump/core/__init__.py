"""What every layer uses: array types, the types of a request's fields, and the compiler's options."""
