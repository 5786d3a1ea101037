"""From files, frames and formulas to checked rows. Private."""
