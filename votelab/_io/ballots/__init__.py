"""From PrefLib files, BLT files, tables and lists to cleaned papers."""
