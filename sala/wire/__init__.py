"""Problems, settings and results as the messages of proto/sala/v1, and back.

Readers trust nothing: whatever is wrong with a stream, they raise `InputError`.
"""
