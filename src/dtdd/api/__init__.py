"""The public functions that run solvers. They read the user's files, and hand objects to the layers below."""
