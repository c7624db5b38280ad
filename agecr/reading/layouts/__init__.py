"""Tables to drafts of records: a row for each capture, or a row for each animal."""
