"""What a spectrum's stages say of its lines, and what they warn of."""
