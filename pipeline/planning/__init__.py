"""From the points of a campaign, and what a folder already holds, to tasks."""
