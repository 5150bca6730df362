"""5G NR: a radio's timing rules, TDD patterns, and the allocation of whole PRBs and symbols."""
