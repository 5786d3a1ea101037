"""Network meta-analysis: many treatments, of which each study compares two or more."""
