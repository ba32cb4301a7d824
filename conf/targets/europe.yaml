# Europe between longitudes -25 and 45, and latitudes 34 and 72.
kind: europe
