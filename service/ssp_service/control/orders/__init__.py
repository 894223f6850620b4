"""Orders: how they are stored, compared, published and delivered."""
