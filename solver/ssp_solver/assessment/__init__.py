"""What each single failure would cost, and where predictions leave doubt."""
