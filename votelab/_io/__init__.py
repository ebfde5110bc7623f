"""Files and frames in; numbers, labels and design matrices out; and exports."""
