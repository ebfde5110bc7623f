"""The single transferable vote, under Irish and Scottish rules."""
