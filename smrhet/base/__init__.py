"""What all models share: data intake, formulas, results, summaries and storage. Private."""
