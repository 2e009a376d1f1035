"""What a campaign can ask for, one table row each: its cube variables and their source."""
