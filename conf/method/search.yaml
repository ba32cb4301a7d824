# Many starts, hops and a polish, chosen by verified figures.
name: search
