"""The compiled parts of the exact method. docs/method.md defines their terms."""
