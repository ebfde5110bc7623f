"""Print the built site with Chromium, a page at a time, and bind the pages into one PDF."""
