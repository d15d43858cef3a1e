"""What each chart shows. A function gives None where the results lack its variables."""
