"""The compiled parts of scheduling under interference. docs/interference.md defines their terms."""
