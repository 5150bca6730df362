"""The `dtdd` command. It imports nothing heavy until a subcommand runs."""
