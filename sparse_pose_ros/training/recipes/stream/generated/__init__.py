"""Motion that is made up, because captured motion has too little of it and too many habits."""
