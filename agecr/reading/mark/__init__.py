"""MARK files to records, and back."""
