"""What every model shares: `Model`, results, fits, the cross-check, saved files and plots."""
