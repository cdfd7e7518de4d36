-module(counter).
-behaviour(gen_server).
-export([init/1, handle_call/3, handle_cast/2]).

init(Start) -> {ok, Start}.

handle_call({add, By}, _From, Count) -> {reply, Count + By, Count + By}.

handle_cast(Request, Count) -> {stop, {unexpected, Request}, Count}.
