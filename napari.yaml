name: napari-mrf-zoom
display_name: MRF ZOOM
