apiVersion: v2
name: xbabel
description: A pod network for clusters whose nodes do not share a link
type: application
version: 0.1.0
appVersion: 0.1.0
