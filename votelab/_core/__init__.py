"""What every model shares: errors, the results convention, parallel work and small helpers."""
