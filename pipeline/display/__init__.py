"""What the commands print. Names that users chose are never read as markup."""
