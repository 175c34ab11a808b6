# Two routers share a label, two links are parallel, and one router stands alone.
Creator "oche"
graph [
  multigraph 1
  node [ id 0 label "North Pier" Latitude 0 Longitude 0 ]
  node [ id 1 label "Harbour" Latitude 0 Longitude 9 graphics [ x 1 y 2 ] ]
  node [ id 2 label "Harbour" ]
  node [ id 7 label "?" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 0 target 1 ]
  edge [ source 1 target 2 LinkLabel "ferry [slow]" ]
  edge [ source 2 target 2 ]
]
